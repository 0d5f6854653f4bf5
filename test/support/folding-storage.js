// This machine's file system, made to treat names as Apple's do. Only what lies below `top` is affected.
import './backends-as-stores.js';
import { fromText, toText } from '../../src/engine/core/bytes.ts';
import { openStorage } from '../../src/engine/storage/open.ts';
import { DirectoryWrapper } from '../../src/engine/storage/wrappers/wrapper.ts';

const decomposed = (name) => fromText(toText(name).normalize('NFD'));
const caseless = (name) => toText(decomposed(name)).toLowerCase();
const asGiven = (name) => name;

/** `key` is equal for the names that are one; `store` gives the spelling that a new name is kept in. */
export const HABITS = {
  'HFS+': { key: caseless, store: decomposed },
  APFS: { key: caseless, store: asGiven },
  'case-sensitive APFS': { key: decomposed, store: asGiven },
};

const NAMED_FIRST = `stat inode readLink openFile createFile makeDirectory makeSymlink makeNode removeFile removeDirectory`;

/** `calls` gains the name of each method that is called below `top`. */
export function foldingStorage(top, { key, store }, calls = []) {
  class FoldingDirectory extends DirectoryWrapper {
    constructor(real, path = real.path) {
      super(real);
      this.path = path;
    }

    get isBelowTop() {
      return `${this.real.path}/`.startsWith(`${top}/`);
    }

    stored(name) {
      if (!this.isBelowTop) return name;
      return this.real.list().find((each) => key(each) === key(name)) ?? store(name);
    }

    /** Like a real one, it has the path that it was asked for by. */
    openDirectory(name) {
      const opened = this.real.openDirectory(this.stored(name));
      const paths = { '.': this.path, '..': opened.path };
      return new FoldingDirectory(opened, paths[name] ?? `${this.path.replace(/\/$/, '')}/${name}`);
    }

    makeHardLink(name, from, fromName) {
      super.makeHardLink(this.stored(name), from, from.stored(fromName));
    }

    /** As on Linux, a file that is renamed onto itself keeps its spelling. */
    rename(name, to, toName) {
      calls.push('rename');
      super.rename(this.stored(name), to, to.stored(toName));
    }
  }
  for (const method of NAMED_FIRST.split(' ')) {
    FoldingDirectory.prototype[method] = function (name, ...rest) {
      if (this.isBelowTop) calls.push(method);
      return this.real[method](this.stored(name), ...rest);
    };
  }
  const real = openStorage();
  return {
    ...real,
    openRoot: () => new FoldingDirectory(real.openRoot()),
    openWorkingDirectory: () => new FoldingDirectory(real.openWorkingDirectory()),
  };
}
