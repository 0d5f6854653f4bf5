// The files that the build writes from the option tables.

import { bashCompletion, zshCompletion } from '../src/cli/completions.ts';
import { headOf } from '../src/cli/help.ts';
import { manualPage } from '../src/cli/manual-page.ts';
import { MANUAL as kitedist } from '../src/kitedist/manual.ts';
import { MANUAL as kitepup } from '../src/kitepup/manual.ts';
import { MANUAL as kitesync } from '../src/kitesync/manual.ts';
import { MANUAL as kitesyncdb } from '../src/kitesyncdb/manual.ts';
import { FLAGS, takesPath } from '../src/library/flags.ts';
import { MANUAL as netkite } from '../src/netkite/manual.ts';

function flagsType() {
  const fields = [...FLAGS].map(([key, option]) => {
    const text = takesPath(option) ? 'Path' : 'string';
    const switches = option.bare === undefined ? 'false' : 'boolean';
    const type = option.value ? `${text} | number | readonly ${text}[] | ${switches}` : 'boolean | 2';
    return `  /** \`${headOf(option)}\`: ${option.help} */\n  readonly ${key}?: ${type} | undefined;\n`;
  });
  return `export interface SyncFlags<Path> {\n${fields.join('')}}\n`;
}

/** By their paths in the package. */
export const GENERATED = Object.fromEntries([
  ['src/library/flags.generated.ts', flagsType()],
  ...[kitesync, netkite, kitedist, kitepup, kitesyncdb].flatMap((program) => [
    [`dist/man/${program.name}.1`, manualPage(program)],
    [`dist/completions/${program.name}.bash`, bashCompletion(program)],
    [`dist/completions/_${program.name}`, zshCompletion(program)],
  ]),
]);
