import type { ByteString } from '../../core/bytes.ts';
import type { Directory } from '../storage.ts';

/** What can be asked of a directory, but to close it. */
export const DIRECTORY_CALLS = [
  ...(['list', 'stat', 'inode', 'readLink', 'openDirectory', 'openFile', 'createFile', 'makeDirectory'] as const),
  ...(['makeSymlink', 'makeNode', 'makeHardLink', 'rename', 'removeFile', 'removeDirectory', 'sync'] as const),
];

class Forwarder {
  readonly path: ByteString;

  constructor(readonly real: Directory) {
    this.path = real.path;
  }
}

const unwrap = (value: unknown): unknown => (value instanceof Forwarder ? unwrap(value.real) : value);

// A link and a rename are given a second directory, as their second argument, which the backend must know for its own.
for (const name of [...DIRECTORY_CALLS, 'close'] as const) {
  Reflect.set(Forwarder.prototype, name, function (this: Forwarder, a: unknown, b: unknown, c: unknown, d: unknown) {
    return (this.real[name] as (...args: unknown[]) => unknown)(a, unwrap(b), c, d);
  });
}

/** Passes every call on. Behaviour is added to a backend by overriding some of them, and as a rule `openDirectory`. */
export const DirectoryWrapper = Forwarder as unknown as abstract new (real: Directory) => Directory & Forwarder;
