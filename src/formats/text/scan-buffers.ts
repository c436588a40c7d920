/**
 * Options for DuckDB's CSV reader, given the longest record. Its buffers must hold the longest line that it allows.
 * Larger ones are no faster, and a sort that has taken the rest of the memory limit leaves no room for them.
 */
export function scanBuffers(longest: number): string {
  const line = Math.max(2 ** 20, 3 * longest);
  return `max_line_size = ${line}, buffer_size = ${2 * line}`;
}
