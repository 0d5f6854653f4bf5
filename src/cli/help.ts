import type { Option, Section } from '../engine/options/option.ts';
import type { Manual, Terms } from './manual.ts';

const NAME_COLUMN = 30;

/** Such as `--filter=RULE, -f`. Older spellings are left out. */
export function headOf({ names, value, bare }: Option<never>): string {
  const long = names.find((name) => name.length > 1);
  const letter = names.find((name) => name.length === 1);
  const tail = !value ? '' : bare === undefined ? `=${value}` : `[=${value}]`;
  return [long && `--${long}${tail}`, letter && `-${letter}${value && !long ? ` ${value}` : ''}`]
    .filter(Boolean)
    .join(', ');
}

const row = (head: string, text: string | undefined) => (text ? `  ${head.padEnd(NAME_COLUMN)} ${text}\n` : '');
const stacked = (terms: Terms, prefix = '') =>
  terms.map(([term, text]) => `  ${prefix}${term}\n      ${text}\n`).join('');

export function sectionsText(sections: readonly Section<never>[]): string {
  const rows = ({ options }: Section<never>) => options.map((option) => row(headOf(option), option.help));
  return sections.map((section) => `\n${section.title}\n${rows(section).join('')}`).join('');
}

export function usageText({ name, summary, examples, usages }: Manual): string {
  return `${name}: ${summary}\n\nExamples:\n${stacked(examples.slice(0, 4))}\nUsage:\n${stacked(usages, `${name} `)}`;
}

/** `lists` are shown after the options. */
export function helpText(manual: Manual, lists: Manual['more'] = {}): string {
  const more = Object.entries(lists).map(
    ([title, terms]) => `\n${title}\n${terms.map((term) => row(...term)).join('')}`,
  );
  return `${usageText(manual)}${sectionsText(manual.sections)}${more.join('')}\n"man ${manual.name}" has more examples, and the exit codes.\n`;
}
