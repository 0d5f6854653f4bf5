import { lookup, lookupService } from 'node:dns/promises';
import type { ByteString } from '../../engine/core/bytes.ts';
import { compileWildcard, hasWildcard } from '../../engine/filter/wildcard.ts';
import { isInNetgroup } from '../../engine/sys/services.ts';
import type { SectionValues } from '../config/section.ts';
import { type HostPattern, isInNetwork, plainAddress } from './host-pattern.ts';

export const UNDETERMINED = 'UNDETERMINED';
const UNKNOWN = 'UNKNOWN';

export interface ClientHost {
  readonly address: string;
  readonly name: ByteString;
}

async function addressesOf(name: string): Promise<string[]> {
  return (await lookup(name, { all: true })).map(({ address }) => plainAddress(address));
}

/** Whoever owns an address can give it any name, so the name must lead back to the address. */
export async function nameOf(address: string): Promise<ByteString> {
  try {
    const { hostname } = await lookupService(address, 0);
    return /^[\w.-]+$/.test(hostname) && (await addressesOf(hostname)).includes(address) ? hostname : UNKNOWN;
  } catch {
    return UNKNOWN;
  }
}

/** `inDoubt` is the answer for a name that cannot be looked up. */
export async function matchesAny(
  patterns: readonly HostPattern[],
  { address, name }: ClientHost,
  looksUp: boolean,
  inDoubt = false,
) {
  const isNamed = name !== UNKNOWN && name !== UNDETERMINED;
  for (const pattern of patterns) {
    if (pattern.kind === 'network') {
      if (isInNetwork(address, pattern)) return true;
    } else if (pattern.kind === 'netgroup') {
      if (isNamed && (isInNetgroup(pattern.name, name) ?? inDoubt)) return true;
    } else if (compileWildcard(pattern.name)(name.toLowerCase())) return true;
    else if (looksUp && !hasWildcard(pattern.name)) {
      const found = await addressesOf(pattern.name).catch(() => undefined);
      if (found?.includes(address) ?? inDoubt) return true;
    }
  }
  return false;
}

export async function isAllowed(values: SectionValues, host: ClientHost): Promise<boolean> {
  const [allow, deny, looksUp] = [values.get('hosts allow'), values.get('hosts deny'), values.get('forward lookup')];
  if (await matchesAny(allow, host, looksUp)) return true;
  return deny.length === 0 ? allow.length === 0 : !(await matchesAny(deny, host, looksUp, true));
}
