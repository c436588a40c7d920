/** How rows are written as text by the kernels. It is plain data, so it can be sent to a worker thread. */
export interface TextEncoding {
  /** `'json'` is an object for each row, and `'text'` is CSV that quotes nothing. */
  readonly format: 'csv' | 'json' | 'text';
  readonly names: readonly string[];
  /** One ASCII character. JSON does not use it, or `nullText`. */
  readonly separator: string;
  readonly nullText: string;
  /** Whether a CSV has `""` for null, as it has for the empty string. */
  readonly quotesNulls?: boolean;
  /**
   * Whether each row is a message, with no line end. A CSV field is then quoted if it is empty, but not for holding a `#` or for
   * being the text of null, as it is in a file.
   */
  readonly asMessages?: boolean;
  /** The places of the string columns that hold JSON, which the format `'json'` writes as it is. */
  readonly jsonColumns?: readonly number[];
}
