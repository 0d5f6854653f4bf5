import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { attempt } from '../engine/storage/backends/portable/calls.ts';
import { tolerating } from '../engine/storage/error.ts';

const TABLES = ['/proc/net/tcp', '/proc/net/tcp6'];
const LISTENING = '0A';
const ESTABLISHED = '01';

export const isLoopback = (address = ''): boolean => /^((::ffff:)?127(\.\d+){3}|::1)$/.test(address);

/**
 * Whether the program at the other end of a loopback connection is root's or this user's. Any user may listen on a
 * free port, or connect to one. False where the kernel does not say.
 */
export function isOwnPeer({ localPort, remotePort }: Socket, peer: 'client' | 'server'): boolean {
  const portOf = (address = '') => Number.parseInt(address.split(':')[1] ?? '', 16);
  const owners = TABLES.flatMap(rowsOf)
    .filter(
      ([, local, remote, state]) =>
        portOf(local) === remotePort &&
        (state === LISTENING ? peer === 'server' : state === ESTABLISHED && portOf(remote) === localPort),
    )
    .map((row) => Number(row[7]));
  return owners.length > 0 && owners.every((uid) => uid === 0 || uid === process.geteuid?.());
}

function rowsOf(table: string): string[][] {
  const text = tolerating(() => attempt(() => readFileSync(table, 'latin1')), 'ENOENT');
  return text?.split('\n').map((line) => line.trim().split(/ +/)) ?? [];
}
