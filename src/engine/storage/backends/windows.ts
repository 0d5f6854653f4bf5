import { realpathSync } from 'node:fs';
import { fromText } from '../../core/bytes.ts';
import { parseWindowsPath } from '../../core/windows.ts';
import { NO_ACCOUNTS, processIdentity } from '../identity.ts';
import type { Storage } from '../storage.ts';
import { workingDirectory } from '../working-directory.ts';
import { longNameOf } from './windows/aliases.ts';
import { call } from './windows/calls.ts';
import { WindowsDirectory } from './windows/directory.ts';
import { fitMetadata } from './windows/metadata.ts';
import { refusalOf } from './windows/names.ts';
import { directoryAbove } from './windows/roots.ts';
import { checkCarried } from './windows/streams.ts';
import { createInPlaceOf } from './windows/successor.ts';

/** Windows' drives and shares through `node:fs`. Like the portable storage, it works by path. */
export function windowsStorage(): Storage {
  return {
    capabilities: { nodes: false, xattrs: false, preallocate: false, dropCache: false, noAtime: false },
    accounts: NO_ACCOUNTS,
    limits: { refusalOf, fitMetadata, longNameOf, createInPlaceOf, checkCarried },
    identity: () => processIdentity(0o022),
    openRoot: () => directoryAbove('/'),
    openWorkingDirectory: () =>
      workingDirectory(
        () => parseWindowsPath(fromText(call(() => realpathSync.native('.')))).replace(/\/$/, ''),
        (path) => new WindowsDirectory(path),
      ),
  };
}
