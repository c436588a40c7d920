// DuckDB's C interface. The bundled command copies its hundreds of functions for each file that imports them, so only this one does.
import bindings from '@duckdb/node-bindings';

export const duckdb = bindings;
