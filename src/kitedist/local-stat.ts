import { lstatSync, type Stats, statSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';

/** Of a path on this machine. Undefined means that there is no such file, and nothing else. */
export function localStat(path: ByteString, follows = false): Stats | undefined {
  try {
    return (follows ? statSync : lstatSync)(toBuffer(path), { throwIfNoEntry: false });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOTDIR') return undefined;
    throw error;
  }
}
