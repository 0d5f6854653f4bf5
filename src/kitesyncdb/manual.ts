import type { Manual } from '../cli/manual.ts';
import { KITESYNCDB_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitesyncdb',
  summary: 'maintain the checksum cache of kitesync -c',
  usages: [
    ['--db=CONFIG [OPTION]... [DIRECTORY]...', 'store the sums of new and changed files'],
    ['--db=CONFIG --init --mounts', 'make a new database'],
  ],
  description: [
    'kitesync -c reads every file at both ends. With --db it reads only the files that have changed since their sums were stored. kitesyncdb fills and cleans that database, which is in SQLite or MySQL. It takes the place of rsyncdb, and can share a database with it.',
    'The stored sums also show damage: a file whose content has changed while its size and its time have not.',
  ],
  examples: [
    [
      'kitesyncdb --db=db.conf --init --mounts',
      'make the database, or empty it; db.conf has a line such as "dbname: /var/cache/sums.db"',
    ],
    ['kitesyncdb --db=db.conf /data', 'store the sums of new and changed files'],
    ['kitesyncdb --db=db.conf --check /data', 'read every file, and name each that is damaged'],
    ['kitesyncdb --db=db.conf --clean /data', 'also forget the sums of all files that are not under /data'],
    ['kitesync -ac --db=db.conf /data/ /backup/', 'compare by checksum, with the stored sums'],
  ],
  sections: [KITESYNCDB_OPTIONS],
  exitCodes: [
    ['0', 'success'],
    ['1', 'a mistake in the options'],
    ['11', 'the database cannot be opened or written'],
    ['20', 'stopped by a signal'],
    ['23', 'a file is damaged or cannot be read, or --check found no sum to compare'],
  ],
  files: [
    ['CONFIG', 'Names the database, in "key: value" lines. There is no default.'],
    ['.rsyncdb_mount_uniq', "At the top of a file system, its first line is that file system's name in the database."],
  ],
  pages: ['kitesyncdb.md'],
};
