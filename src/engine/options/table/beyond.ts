import { flag, named, type Option, type Section, setting } from '../option.ts';
import type { Settings } from '../settings.ts';
import { parseCInteger } from '../values.ts';

function fileSystem(spelling: string, end: keyof Settings['fileSystems'], help: string): Option {
  return {
    ...named(spelling, help),
    set: ({ fileSystems }, value) => void Object.assign(fileSystems, { [end]: value }),
  };
}

/** None of these is passed to the other end, which may be any rsync. */
export const BEYOND_RSYNC: Section = {
  title: 'Beyond rsync',
  options: [
    flag('gitignore', 'gitignore', 'neither', 'leave out what git ignores, after any other rules'),
    flag('detect-renames', 'detectRenames', 'neither', 'when receiving, take a moved file from its old place'),
    setting('retry=COUNT', 'retries', 'connect again this often if the connection fails, and resume', (value, name) =>
      parseCInteger(name, value, 0, 1_000_000),
    ),
    fileSystem('fs=NAME', 'own', "this end's files are in zip:PATH, jar:file:PATH, memory or module:PATH"),
    fileSystem('source-fs=NAME', 'source', 'the same, for the source of a local copy'),
    fileSystem('dest-fs=NAME', 'destination', 'the same, for its destination'),
  ],
};
