import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import { clampPath, joinPath, partsOf } from '../core/path.ts';
import { Filter } from '../filter/filter.ts';
import type { RuleEnvironment } from '../filter/parse.ts';
import type { Rule } from '../filter/rule.ts';
import type { Paths } from './paths.ts';

/** As in rsync, absolute rules see a directory as it was written, not where its symlinks lead. */
export function pathForRules({ home }: Paths, written: ByteString, real: ByteString): ByteString {
  if (partsOf(written).includes('..')) return real;
  return `/${clampPath(written.startsWith('/') ? written : joinPath(home.path, written))}`;
}

/** One end's filter rules, before it is known which directory they apply from. */
export class Rules {
  constructor(
    private readonly list: readonly Rule[],
    private readonly environment: RuleEnvironment,
    private readonly paths: Paths,
  ) {}

  after(first: readonly Rule[]): Rules {
    return first.length === 0 ? this : new Rules([...first, ...this.list], this.environment, this.paths);
  }

  filterFor(side: Side, basePath: ByteString): Filter {
    return Filter.of(this.list, { side, basePath: this.paths.visible(basePath), environment: this.environment });
  }
}
