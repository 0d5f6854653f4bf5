import { VERSION } from '../engine/core/version.ts';
import type { Section } from '../engine/options/option.ts';
import { headOf } from './help.ts';
import type { Manual, Terms } from './manual.ts';

const roff = (text: string) => `\\&${text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replaceAll("'", '\\(aq')}`;
const terms = (pairs: Terms) =>
  pairs.flatMap(([term, text]) => (text ? ['.TP', `\\fB${roff(term)}\\fR`, roff(text)] : []));
const section = ({ title, options }: Section<never>) => [
  `.SS ${title}`,
  ...terms(options.map((option) => [headOf(option), option.help])),
];

export function manualPage(manual: Manual): string {
  const { name, summary, usages, description, examples, sections, more, exitCodes, files, pages } = manual;
  const lists = { ...more, 'Exit status': exitCodes, Files: files };
  return [
    `.TH ${name.toUpperCase()} 1 "" "kitesync ${VERSION}"`,
    '.nh',
    '.ad l',
    '.SH NAME',
    `${name} \\- ${summary}`,
    '.SH SYNOPSIS',
    ...terms(usages.map(([usage, purpose]) => [`${name} ${usage}`, purpose])),
    '.SH DESCRIPTION',
    description.map(roff).join('\n.PP\n'),
    '.SH EXAMPLES',
    ...terms(examples),
    '.SH OPTIONS',
    ...sections.flatMap(section),
    ...Object.entries(lists).flatMap(([title, pairs]) => [`.SH ${title.toUpperCase()}`, ...terms(pairs)]),
    '.SH SEE ALSO',
    roff(`In the docs folder of the kitesync package: ${pages.join(', ')}.`),
    '',
  ].join('\n');
}
