import type { ScannedFiles } from './text-format.js';

/**
 * Options for DuckDB's CSV reader. Its buffers must hold the longest line that it allows. Larger ones are no faster,
 * and a sort that has taken the rest of the memory limit leaves no room for them. It would take the first line end
 * that it sees for the file's own, even one inside quotes.
 */
export function scanOptions({ longest, respelled }: ScannedFiles): string {
  const line = Math.max(2 ** 20, 3 * longest);
  return `max_line_size = ${line}, buffer_size = ${2 * line}${respelled ? ", new_line = '\\n'" : ''}`;
}
