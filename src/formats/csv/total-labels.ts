// The words with which reports and spreadsheets label a row of totals.

/** They may have a group's name beside them, as in "East Total" or "Итого по складу". */
const TOTALS = [
  ...['totals?', 'sub-?totals?', 'totale', 'totaux', 'totaal', 'totalt', 'totales', 'totais', 'sous-total'],
  ...['subtotale', 'subtotaal', 'eindtotaal', 'summe', 'gesamt', 'insgesamt', 'zwischensumme', 'gesamtsumme'],
  ...['endsumme', 'ergebnis', 'gesamtergebnis', 'delsumma', 'totalsumma', 'delsum', 'i alt', 'yhteensä'],
  ...['razem', 'ogółem', 'celkem', 'ukupno', 'összesen', 'toplam', 'jumlah', 'tổng cộng', 'σύνολο'],
  ...['итого?', 'всего', 'разом', 'всього', 'усього', 'المجموع', 'الإجمالي', 'סה"?״?כ', 'कुल', 'รวม'],
  ...['[合小总總総]計', '[合小总]计', '集計', '汇总', '합계', '소계', '총계'],
].join('|');
/** In a longer text these often mean something else. */
const SUMS = 'sum|summa|suma|somme|somma|soma|spolu';

const PHRASES = 'total general|total général|total geral|totale complessivo|totale generale|suma końcowa';

const ANY_WORD = new RegExp(`(?<![a-z_])(?:${TOTALS}|${SUMS})(?![a-z_])`, 'i');
const LABEL = new RegExp(`^(?:${SUMS}|${PHRASES}|(?:.{1,40} )?(?:${TOTALS})) ?[:：]?$`, 'i');
const OPENING = new RegExp(`^(?:${TOTALS}|${SUMS}):? .{1,40}$`, 'i');

/** A quick test of any amount of text. If it fails, no part of the text is a label. */
export function mayHaveLabel(text: string): boolean {
  return ANY_WORD.test(text);
}

/** Such as "Total" and "East Total". */
export function isLabel(cell: string): boolean {
  return LABEL.test(withoutEmphasis(cell));
}

/** Such as "Total East", but also "Total Recall". */
export function startsWithLabel(cell: string): boolean {
  return OPENING.test(withoutEmphasis(cell));
}

function withoutEmphasis(cell: string): string {
  return cell.startsWith('*') ? cell.replaceAll('*', '') : cell;
}
