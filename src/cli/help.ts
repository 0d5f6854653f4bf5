import type { Option, Section } from '../engine/options/option.ts';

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

export function sectionsText(sections: readonly Section<never>[]): string {
  const row = (option: Option<never>) =>
    option.help ? `  ${headOf(option).padEnd(NAME_COLUMN)} ${option.help}\n` : '';
  return sections.map(({ title, options }) => `\n${title}\n${options.map(row).join('')}`).join('');
}
