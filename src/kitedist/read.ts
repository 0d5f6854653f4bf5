import { closing } from '../engine/core/closing.ts';
import { UsageError } from '../engine/core/errors.ts';
import { derive } from '../engine/options/derive.ts';
import { Options } from '../engine/options/settings.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { Setup } from '../engine/session/setup.ts';
import type { DistEntry } from './language/model.ts';
import { DistfileParser } from './language/parser.ts';
import { localStat } from './local-stat.ts';
import { type KitedistSettings, needsSources } from './options.ts';

/** The entries of the Distfile, or of -c. */
export function readEntries(settings: KitedistSettings, runtime: Runtime): DistEntry[] {
  return closing(new Setup(derive(new Options(), { insecureLinks: true }), runtime), (end) => {
    const parser = new DistfileParser(end.paths, runtime.env.HOME, needsSources(settings));
    for (const definition of settings.definitions) parser.define(definition);
    if (settings.isInline) return parser.parseOperands(settings.operands.slice(0, -1), settings.operands.at(-1) ?? '');
    const path = settings.distfile ?? ['distfile', 'Distfile'].find((name) => localStat(name));
    if (path === undefined)
      throw new UsageError(
        'No distfile found: write a Distfile here, name one with -f, or push with -c NAME HOST:DEST',
      );
    return parser.parse(end.readFile(path, 'dist'), path);
  });
}
