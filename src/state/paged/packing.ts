// Counts and texts, end to end in a string of one byte a character. This is a stored format.

/** A whole number from 0 up, seven bits a character, lowest first. */
export function packCount(count: number): string {
  if (count < 128) return String.fromCharCode(count);
  return String.fromCharCode(128 + (count % 128)) + packCount(Math.floor(count / 128));
}

/** A text after its length. */
export function packText(text: string): string {
  return packCount(text.length) + text;
}

export function packTexts(texts: readonly string[], from = 0, to = texts.length): string {
  let packed = '';
  for (let at = from; at < to; at++) packed += packText(texts[at]);
  return packed;
}

/** Reads back what was packed, in the same order. */
export class Unpacker {
  constructor(
    private readonly packed: string,
    public at = 0,
  ) {}

  get isDone(): boolean {
    return this.at >= this.packed.length;
  }

  count(): number {
    let count = 0;
    for (let unit = 1; ; unit *= 128) {
      const code = this.packed.charCodeAt(this.at++);
      count += (code & 127) * unit;
      if (!(code >= 128)) return count;
    }
  }

  text(): string {
    const length = this.count();
    return this.packed.slice(this.at, (this.at += length));
  }

  /** All the texts that are left. */
  texts(): string[] {
    const texts: string[] = [];
    while (!this.isDone) texts.push(this.text());
    return texts;
  }
}
