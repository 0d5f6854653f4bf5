import type { ByteString } from '../engine/core/bytes.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import type { Actions } from './actions.ts';
import type { Target } from './transports/transport.ts';

const FALLBACK = 'bin';

/** `defowner` and `defgroup`: an owner or group that the host does not know is sent as the default. */
export async function withDefaultOwners(target: Target, actions: Actions): Promise<Target> {
  const { defaultOwner = FALLBACK, defaultGroup = FALLBACK } = actions.visit.settings;
  const { accounts } = actions.visit.runtime.storage;
  const { options, list } = target;
  if (!options.has('defowner') && !options.has('defgroup')) return target;
  const namer = async (field: 'uid' | 'gid', nameOf: Accounts['userName'], database: string, fallback: ByteString) => {
    const ids = [...new Set([...list.byPath.values()].map(({ entry }) => entry[field]))];
    const unknown = await actions.which(ids, (id) => {
      const name = shellQuote(nameOf(id) ?? '');
      return `{ getent ${database} ${name} || cut -d: -f1 /etc/${database} | grep -Fx -e ${name}; } >/dev/null 2>&1 || echo no`;
    });
    return (id: number) => (unknown.includes(id) ? fallback : nameOf(id));
  };
  const { userName, groupName } = accounts;
  const names = {
    userName: options.has('defowner') ? await namer('uid', userName, 'passwd', defaultOwner) : userName,
    groupName: options.has('defgroup') ? await namer('gid', groupName, 'group', defaultGroup) : groupName,
  };
  return { ...target, accounts: { ...accounts, ...names } };
}
