// The files that the build writes from the option tables.
import { FLAGS } from '../../library/flags.ts';
import { headOf } from '../help.ts';
import { bashCompletion, zshCompletion } from './completions.ts';
import { manualPage } from './pages.ts';
import { PROGRAMS } from './programs.ts';

function flagsType(): string {
  const fields = [...FLAGS].map(([key, option]) => {
    const type = option.value ? 'string | number | readonly string[] | false' : 'boolean | 2';
    return `  /** \`${headOf(option)}\`: ${option.help} */\n  readonly ${key}?: ${type} | undefined;\n`;
  });
  return `export interface SyncFlags {\n${fields.join('')}}\n`;
}

/** By their paths in the package. */
export const GENERATED: Readonly<Record<string, string>> = Object.fromEntries([
  ['src/library/flags.generated.ts', flagsType()],
  ...PROGRAMS.flatMap((program) => [
    [`dist/man/${program.name}.1`, manualPage(program)],
    [`dist/completions/${program.name}.bash`, bashCompletion(program)],
    [`dist/completions/_${program.name}`, zshCompletion(program)],
  ]),
]);
