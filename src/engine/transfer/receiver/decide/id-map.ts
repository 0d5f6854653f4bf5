import type { ByteString } from '../../../core/bytes.ts';
import { compileWildcard } from '../../../filter/wildcard.ts';
import type { IdRule } from '../../../options/settings.ts';

export interface IdSources {
  /** The name that the sender gave an id. */
  nameOf(id: number): ByteString | undefined;
  idOf(name: ByteString): number | undefined;
  /** Both ends share their accounts, so only the rules can change an id. */
  readonly local: boolean;
  unknown(name: ByteString): void;
}

interface CompiledRule {
  matches(id: number, name: ByteString): boolean;
  readonly to: number;
}

/** Turns the sender's user ids, or group ids, into this end's: by --usermap or --groupmap, then by name. */
export class IdMap {
  private readonly known = new Map<number, number>();
  private readonly rules: CompiledRule[];

  constructor(
    rules: readonly IdRule[],
    private readonly sources: IdSources,
  ) {
    this.rules = rules.flatMap((rule) => this.compile(rule));
  }

  map(id: number): number {
    let mapped = this.known.get(id);
    if (mapped === undefined) {
      mapped = this.resolve(id);
      this.known.set(id, mapped);
    }
    return mapped;
  }

  private resolve(id: number): number {
    const { sources, rules } = this;
    if (sources.local && rules.length === 0) return id;
    const name = sources.nameOf(id) ?? '';
    const rule = rules.find(({ matches }) => matches(id, name));
    if (rule) return rule.to;
    // Root is root whatever it is called.
    return (id === 0 || name === '' || sources.local ? undefined : sources.idOf(name)) ?? id;
  }

  private compile({ from, to }: IdRule): CompiledRule[] {
    const target = typeof to === 'number' ? to : this.sources.idOf(to);
    if (target === undefined) {
      this.sources.unknown(String(to));
      return [];
    }
    if (typeof from !== 'string') return [{ matches: (id) => id >= from.low && id <= from.high, to: target }];
    const matchesName = compileWildcard(from);
    return [{ matches: (_, name) => matchesName(name), to: target }];
  }
}
