import type { ByteString } from '../../../core/bytes.ts';
import { compileWildcard } from '../../../filter/wildcard.ts';
import type { IdRule } from '../../../options/settings.ts';
import type { Accounts } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';

/** How the sender names its ids. */
export type SenderNames = Pick<Accounts, 'userName' | 'groupName'>;
export type IdMap = (id: number) => number;

/**
 * Turns the sender's user ids, or group ids, into this end's: by --usermap or --groupmap, then by name. `local` ends
 * share their accounts, so only the rules can change an id.
 */
export function idMap(context: Context, kind: 'user' | 'group', names: SenderNames, local: boolean): IdMap {
  const { settings, storage } = context;
  const idOf = (name: ByteString) => storage.accounts[`${kind}Id`](name);
  const rules = settings[`${kind}Map`].flatMap(({ from, to }) => {
    const target = typeof to === 'number' ? to : idOf(to);
    if (target === undefined) context.warn(`Unknown --${kind}map name on receiver: ${to}`);
    return target === undefined ? [] : { matches: matcherOf(from), target };
  });
  if (local && rules.length === 0) return (id) => id;
  const known = new Map<number, number>();
  function learn(id: number): number {
    const name = (settings.numericIds ? undefined : names[`${kind}Name`](id)) ?? '';
    const rule = rules.find(({ matches }) => matches(name, id));
    // Root is root whatever it is called.
    const mapped = rule?.target ?? (id === 0 || name === '' || local ? undefined : idOf(name)) ?? id;
    known.set(id, mapped);
    return mapped;
  }
  return (id) => known.get(id) ?? learn(id);
}

function matcherOf(from: IdRule['from']): (name: ByteString, id: number) => boolean {
  return typeof from === 'string' ? compileWildcard(from) : (_, id) => id >= from.low && id <= from.high;
}
