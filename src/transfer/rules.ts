import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import { createFilter, type Filter } from '../filter/filter.ts';
import type { RuleEnvironment } from '../filter/parse.ts';
import type { Rule } from '../filter/rule.ts';

/** One end's filter rules, before it is known which directory they apply from. */
export class Rules {
  constructor(
    readonly list: readonly Rule[],
    readonly environment: RuleEnvironment,
  ) {}

  filterFor(side: Side, basePath: ByteString): Filter {
    return createFilter(this.list, { side, basePath, environment: this.environment });
  }
}
