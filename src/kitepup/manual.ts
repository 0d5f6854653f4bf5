import type { Manual } from '../cli/manual.ts';
import { COMMANDS, KITEPUP_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitepup',
  summary: 'signed packages from a gold server, with an audit trail',
  usages: Object.entries(COMMANDS).map(([name, [usage, , help]]) => [`${name} ${usage}`, help]),
  description: ['kitepup installs signed packages from a repository, and records each change.'],
  examples: [
    ['kitepup install nginx', 'install a package'],
    ['kitepup fleet', 'show how each host stands'],
  ],
  sections: KITEPUP_OPTIONS,
  commands: Object.keys(COMMANDS),
  exitCodes: [
    ['0', 'success'],
    ['2', 'with fleet, a host needs attention'],
  ],
  files: [['kitepup.service', 'The systemd unit.']],
  pages: ['kitepup.md'],
};
