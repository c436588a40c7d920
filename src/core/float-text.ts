/** Java's spelling: always a point, and an exponent outside 0.001 to 10 million. */
export function floatText(value: number, single = false): string {
  if (!Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  let shortest = value;
  for (let digits = 9; single && digits > 0; digits--) {
    if (Math.fround(Number(value.toPrecision(digits))) === value)
      shortest = Number(value.toPrecision(digits));
  }
  const pointed = (digits: string): string => (digits.includes('.') ? digits : `${digits}.0`);
  if (Math.abs(shortest) >= 1e-3 && Math.abs(shortest) < 1e7) return pointed(String(shortest));
  const [mantissa, exponent] = shortest.toExponential().split('e');
  return `${pointed(mantissa)}E${Number(exponent)}`;
}
