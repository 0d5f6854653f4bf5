import { VERSION } from '../engine/core/version.ts';
import type { Section } from '../engine/options/option.ts';
import { headOf } from './help.ts';
import type { Manual, Terms } from './manual.ts';

const roff = (text: string) => `\\&${text.replaceAll('\\', '\\e').replaceAll('-', '\\-')}`;
const terms = (pairs: Terms) =>
  pairs.flatMap(([term, text]) => (text ? ['.TP', `\\fB${roff(term)}\\fR`, roff(text)] : []));
const section = ({ title, options }: Section<never>) => [
  `.SS ${title}`,
  ...terms(options.map((option) => [headOf(option), option.help])),
];

export function manualPage({ name, summary, usages, notes, sections, more }: Manual): string {
  return [
    `.TH ${name.toUpperCase()} 1 "" "kitesync ${VERSION}"`,
    '.SH NAME',
    `${name} \\- ${summary}`,
    '.SH SYNOPSIS',
    ...terms(usages.map(([usage, purpose]) => [`${name} ${usage}`, purpose])),
    '.SH DESCRIPTION',
    ...notes.map(roff),
    '.SH OPTIONS',
    ...sections.flatMap(section),
    ...Object.entries(more).flatMap(([title, pairs]) => [`.SH ${title}`, ...terms(pairs)]),
    '',
  ].join('\n');
}
