import { type Manual, seeAlso } from '../cli/manual.ts';
import { KITESYNCDB_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitesyncdb',
  summary: 'maintain the checksum cache of kitesync -c',
  usages: [
    ['--db=CONFIG [OPTION]... [DIRECTORY]...', 'store the sums of new and changed files'],
    ['--db=CONFIG --init --mounts', 'make a new database'],
  ],
  notes: [seeAlso('kitesyncdb')],
  sections: [KITESYNCDB_OPTIONS],
  more: {},
};
