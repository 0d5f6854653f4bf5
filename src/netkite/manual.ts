import type { Manual } from '../cli/manual.ts';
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
  description: [
    'netkite installs a module from a server, all or nothing.',
    'netkite -H prints a configuration file with every key explained.',
  ],
  examples: [
    ['netkite -s', 'serve modules'],
    ['netkite --status', "list the server's clients"],
  ],
  sections: NETKITE_OPTIONS,
  exitCodes: [
    ['0', 'success'],
    ['2', 'with --status, a client needs attention'],
  ],
  files: [['netkite.service, netkite-server.service', 'The systemd units.']],
  pages: ['netkite.md'],
};
