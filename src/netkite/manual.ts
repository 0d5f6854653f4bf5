import { type Manual, seeAlso } from '../cli/manual.ts';
import { NETKITE_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'netkite',
  summary: 'hosts pull upgrades from inheriting modules, all or nothing',
  usages: [
    ['[HOST] [OPTION]...', "install a server's module"],
    ['-s [OPTION]...', 'serve modules'],
    ['--status [OPTION]...', "list the server's clients"],
  ],
  notes: ['netkite -H prints a configuration file with every key explained.', seeAlso('netkite')],
  sections: NETKITE_OPTIONS,
  more: {},
};
