import { type Manual, seeAlso } from '../cli/manual.ts';
import { NETKITE_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'netkite',
  summary: 'hosts pull upgrades from inheriting modules, all or nothing',
  usages: [
    ['[HOST] [OPTION]...', "install a server's module"],
    ['HOST --join=TOKEN [OPTION]...', 'join a server, and install its module'],
    ['-s [OPTION]...', 'serve modules'],
    ['--token [OPTION]...', 'print the token with which clients join'],
    ['--status [OPTION]...', "list the server's clients"],
  ],
  notes: ['netkite -H prints a configuration file with every key explained.', seeAlso('netkite')],
  sections: NETKITE_OPTIONS,
  more: {},
};
