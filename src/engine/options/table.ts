import type { Option, Section } from './option.ts';
import { ATTRIBUTES, LINKS } from './table/attributes.ts';
import { BEYOND_RSYNC } from './table/beyond.ts';
import { HISTORY } from './table/history.ts';
import { REPORTING } from './table/reporting.ts';
import { DELETION, WHAT_IS_SENT, WHAT_IS_UPDATED } from './table/selection.ts';
import { CONNECTING, WIRE } from './table/wire.ts';
import { WRITING } from './table/writing.ts';

/** The one option table. Parsing, `--no-` forms, help, the manual page and a server's arguments all come from it. */
export const SECTIONS: readonly Section[] = [
  WHAT_IS_SENT,
  WHAT_IS_UPDATED,
  DELETION,
  LINKS,
  ATTRIBUTES,
  WRITING,
  WIRE,
  CONNECTING,
  REPORTING,
  BEYOND_RSYNC,
  HISTORY,
];

export const OPTIONS: readonly Option[] = SECTIONS.flatMap(({ options }) => options);
