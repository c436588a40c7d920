import { FreshetError, within } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { namesOf } from '../../core/names.js';
import type { FileFormat } from '../file-format.js';
import { Evidence } from '../values/evidence.js';
import { declaredColumns } from '../values/column-spec.js';
import { inferColumns, NO_COLUMNS } from '../values/inference.js';
import { kernelTypeOf } from './record-decoder.js';
import { examine, warnAbout } from './sample.js';
import { type CursorPlace, TextCursor } from './text-cursor.js';
import type { TextFormat } from './text-format.js';
import { TextTable } from './text-table.js';

/** Makes a whole reader, for batch and stream, from the few things that set one text format apart. */
export function textFileFormat<Dialect extends Json>(format: TextFormat<Dialect>): FileFormat {
  return {
    openTable: (files, context) => TextTable.open(format, files, context),

    kernelColumns: (columns, options) =>
      (format.findsValues?.(columns, options) ?? true)
        ? namesOf(columns.filter((spec) => kernelTypeOf(spec, options)))
        : [],

    async streamColumns(file, context, eventTime) {
      const examined = await examine(format, file, context, declaredColumns(context.options));
      if (!examined || examined.records.count === 0) return undefined;
      return within(file.name, () => {
        const { records, layout } = examined;
        const evidence = new Evidence();
        format.observe(records, layout.dialect, evidence, layout.start.line);
        if (evidence.fields.size === 0 && !context.options.schema) {
          const line = layout.start.line + records.linesBefore[0] + 1;
          throw new FreshetError(`line ${line}: ${NO_COLUMNS}`);
        }
        return inferColumns(evidence, context.options, warnAbout(file, context.warn), 'stream', eventTime);
      });
    },

    async openCursor(file, columns, saved, context) {
      let place = saved as CursorPlace<Dialect> | undefined;
      if (!place) {
        const examined = await examine(format, file, context, columns);
        // Until it has a record, a file may still be part-way through what lies above its table.
        if (!examined || examined.records.count === 0) return undefined;
        place = { layout: examined.layout, at: examined.layout.start };
      }
      return within(file.name, () => new TextCursor(format, file, columns, place, context));
    },
  };
}
