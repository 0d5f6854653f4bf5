import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import { Filter } from '../filter/filter.ts';
import type { RuleEnvironment } from '../filter/parse.ts';
import type { Rule } from '../filter/rule.ts';
import type { Paths } from './paths.ts';

/** One end's filter rules, before it is known which directory they apply from. */
export class Rules {
  constructor(
    private readonly list: readonly Rule[],
    private readonly environment: RuleEnvironment,
    private readonly paths: Paths,
  ) {}

  filterFor(side: Side, basePath: ByteString): Filter {
    return Filter.of(this.list, { side, basePath: this.paths.visible(basePath), environment: this.environment });
  }
}
