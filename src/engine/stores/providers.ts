import { pathToFileURL } from 'node:url';
import { untilAborted } from '../core/abort.ts';
import { type ByteString, fromText, toText } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { toWindowsPath } from '../core/windows.ts';
import type { Identity, Storage } from '../storage/storage.ts';
import { importModule } from '../sys/import-module.ts';
import { memoryStorage } from './memory.ts';
import { mountStore } from './mount.ts';
import type { Store } from './store.ts';

/** The most that `memory` holds. */
const CAPACITY = 4 * 1024 ** 3;

/** With `create`, the store is a destination, and need not exist yet. */
type OpenStore = (create: boolean) => Promise<Store>;

/** Opens and mounts a store for one command or client. Closing the result closes the store. */
export type Provider = (create: boolean, user: Identity, signal: AbortSignal) => Promise<Storage>;

/** Takes the value of --fs, and loads all the code that it needs. */
export async function loadProvider(name: ByteString): Promise<Provider> {
  return providerOf(await loadStore(name));
}

/** For a command that names these paths in a bucket. */
export async function loadBucket(bucket: ByteString, paths: readonly ByteString[]): Promise<Provider> {
  const open = await (await import('./s3.ts')).reachBucket(bucket, '');
  return providerOf(async (create) => open(create, paths));
}

function providerOf(open: OpenStore): Provider {
  return async (create, user, signal) => {
    const store = await untilAborted(open(create), signal);
    const storage = await mountStore(store, user, signal).catch(async (error) => {
      await store?.close?.();
      throw error;
    });
    return { ...storage, close: () => Promise.resolve(storage.close?.()).then(() => store.close?.()) };
  };
}

async function loadStore(name: ByteString): Promise<OpenStore> {
  const [, bucket, prefix = ''] = /^s3:\/\/([^/]*)\/*(.*)$/is.exec(name) ?? [];
  if (bucket !== undefined) {
    const open = await (await import('./s3.ts')).reachBucket(bucket, prefix);
    return async (create) => open(create);
  }
  const [, scheme, rest = ''] = /^(memory|zip|jar:file|module)(?::(.*))?$/s.exec(name) ?? [];
  if (scheme === 'memory' && rest === '') {
    const store = memoryStorage(CAPACITY);
    return async () => store;
  }
  if (scheme === 'module' && rest !== '') return loadModule(rest);
  if (!scheme || scheme === 'memory' || rest === '')
    throw new UsageError(
      `"${name}" is not a file system; use zip:PATH, jar:file:PATH, s3://BUCKET/PREFIX, memory or module:PATH`,
    );
  const { openZip } = await import('./zip.ts');
  const path = toWindowsPath(scheme === 'zip' ? rest : pathOfUrl(rest));
  return (create) => openZip(path, create);
}

const pathOfUrl = (rest: ByteString) =>
  rest
    .replace(/^\/\/(?=\/)|!\/$/g, '')
    .replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));

/** `PATH?ARGUMENT` names a JavaScript module whose default export makes the store. */
async function loadModule(text: ByteString): Promise<OpenStore> {
  const [, written = '', argument = ''] = /^([^?]*)\??(.*)$/s.exec(toText(text)) ?? [];
  const path = toText(toWindowsPath(fromText(written)));
  const refuse = (error: Error) =>
    Promise.reject(new UsageError(fromText(`the file system in ${path} cannot be used: ${error.message}`)));
  const loaded = (await importModule(pathToFileURL(path).href).catch(refuse)) as {
    default(argument: string): Store | Promise<Store>;
  };
  return () => Promise.resolve(argument).then(loaded.default).catch(refuse);
}
