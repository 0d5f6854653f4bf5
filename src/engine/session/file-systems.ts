import { UsageError } from '../core/errors.ts';
import { addressesOf, isSameStore, parseStoreUrl } from '../options/location.ts';
import type { Command } from '../options/parse.ts';
import type { Storage } from '../storage/storage.ts';
import type { Store } from '../stores/store.ts';
import type { Runtime } from './runtime.ts';

/** Where the files of a transfer are, if not on this machine's own file system. */
export interface FileSystems {
  readonly source?: Store | undefined;
  readonly destination?: Store | undefined;
}

/** Gives `use` a runtime with the storage that the options name, or that is `given`. */
export async function withFileSystems<T>(
  { options, paths }: Command,
  runtime: Runtime,
  use: (runtime: Runtime) => Promise<T>,
  given: FileSystems = {},
): Promise<T> {
  const { fileSystems, asGiven, batch } = options;
  const hasUrl = !asGiven.server && paths.some(parseStoreUrl);
  if (!hasUrl && ![...Object.values(fileSystems), ...Object.values(given)].some(Boolean)) return use(runtime);
  // The only path of --undo is a destination.
  const ends = asGiven.server ? [] : options.undo ? ['.', ...paths] : paths;
  const { from, sources, to, destination, stores } = addressesOf(ends);
  const sends = asGiven.server ? asGiven.sender : !from && !options.undo;
  const isWritten = options.undo || (destination !== undefined && !options.listOnly);
  const receives = asGiven.server ? !asGiven.sender : !to && isWritten;
  if (batch) throw new UsageError('a batch file cannot be used with another file system');
  if (sends && receives && fileSystems.own)
    throw new UsageError('--fs does not say which end of a local copy it means; use --source-fs or --dest-fs');
  // Two views of one bucket or host could not tell that a file is its own destination.
  const isOneUrl = receives && stores?.source !== undefined && isSameStore(stores.source, stores.destination);
  const opened: Storage[] = [];
  const open = async (end: keyof FileSystems, isHere: boolean) => {
    if (!isHere && (fileSystems[end] || given[end]))
      throw new UsageError(`the ${end} is not on this machine, so its file system cannot be chosen here`);
    const name = isHere ? (fileSystems[end] ?? fileSystems.own) : undefined;
    const [store, user] = [given[end], runtime.storage.identity()];
    const address = stores?.[end];
    if (address && (name !== undefined || store))
      throw new UsageError(`the ${end} is a URL, so its file system cannot be chosen`);
    const role = { isSource: end === 'source', isDestination: end === 'destination' || isOneUrl };
    const named = [...(role.isSource ? sources : []), ...(role.isDestination ? [destination ?? '/'] : [])];
    if (address?.scheme === 's3') {
      const provider = await (await import('../stores/providers.ts')).loadBucket(address.authority, named);
      opened.push(await provider(end === 'destination', user, runtime.signal));
    } else if (address) {
      opened.push(await (await import('../stores/sftp.ts')).mountSftp(address, role, named, options, runtime));
    } else if (name !== undefined) {
      const provider = await (await import('../stores/providers.ts')).loadProvider(name);
      opened.push(await provider(end === 'destination', user, runtime.signal));
    } else if (store) opened.push(await (await import('../stores/mount.ts')).mountStore(store, user, runtime.signal));
    else return undefined;
    return opened.at(-1);
  };
  try {
    const source = await open('source', sends);
    const isOneStore = sends && receives && (isOneUrl || (given.source && given.source === given.destination));
    const target = isOneStore ? source : await open('destination', receives);
    return await use({ ...runtime, files: sends ? source : target, farFiles: target });
  } finally {
    for (const storage of opened) await storage.close?.();
  }
}
