import { isIP } from 'node:net';
import type { ByteString } from '../../engine/core/bytes.ts';

/** One item of `hosts allow` or `hosts deny`. */
export type HostPattern =
  | { readonly kind: 'network'; readonly address: Address; readonly mask: bigint }
  | { readonly kind: 'netgroup' | 'name'; readonly name: ByteString };

interface Address {
  readonly bits: 32 | 128;
  readonly value: bigint;
  readonly scope: string | undefined;
}

/** An IPv4 client of an IPv6 socket is still an IPv4 client. */
export function plainAddress(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

function parseAddress(text: string): Address | undefined {
  const [address = '', scope] = text.split('%');
  const join = (parts: string[], width: bigint, prefix: string) =>
    parts.reduce((sum, part) => (sum << width) | BigInt(prefix + part), 0n);
  if (isIP(address) === 4) return { bits: 32, value: join(address.split('.'), 8n, ''), scope };
  if (isIP(address) !== 6) return undefined;
  // The URL parser writes any IPv6 address as hexadecimal groups with at most one gap.
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.match(/\w+/g) ?? []);
  return {
    bits: 128,
    value: join([...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail], 16n, '0x'),
    scope,
  };
}

/** Undefined for what can be neither an address nor a name. */
export function parseHostPattern(text: ByteString): HostPattern | undefined {
  if (text.startsWith('@')) return { kind: 'netgroup', name: text.slice(1) };
  const [head = '', length, extra] = text.split('/');
  const address = parseAddress(head);
  if (!address)
    return /^[\w.*?[\]!^-]+$/.test(text) && !/^[\d.]+$/.test(text)
      ? { kind: 'name', name: text.toLowerCase() }
      : undefined;
  const { bits } = address;
  const ones = length === undefined ? bits : /^\d+$/.test(length) ? Number(length) : undefined;
  const spelled = parseAddress(length ?? '');
  if (extra !== undefined || (ones === undefined ? spelled?.bits !== bits : ones > bits)) return undefined;
  return {
    kind: 'network',
    address,
    mask: spelled?.value ?? (1n << BigInt(bits)) - (1n << BigInt(bits - (ones ?? 0))),
  };
}

export function isInNetwork(client: string, { address, mask }: Extract<HostPattern, { kind: 'network' }>): boolean {
  const candidate = parseAddress(client);
  if (candidate?.bits !== address.bits || (address.scope && address.scope !== candidate.scope)) return false;
  return ((candidate.value ^ address.value) & mask) === 0n;
}
