import type { Manual } from '../cli/manual.ts';
import { DIST_OPTIONS } from './dist-options.ts';
import { KITEDIST_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitedist',
  summary: 'push files to many hosts from a Distfile',
  usages: [
    ['[OPTION]... [LABEL or SOURCE]...', 'run the Distfile, or those entries'],
    ['[OPTION]... -c NAME... [LOGIN@]HOST[:DEST]', 'push without one'],
  ],
  description: ['kitedist reads a Distfile, and brings the hosts that it names up to date.'],
  examples: [
    ['kitedist -f Distfile', 'update every host'],
    ['kitedist --status', 'show how each host stands'],
  ],
  sections: [KITEDIST_OPTIONS],
  more: {
    'Dist options, for -o and after install': Object.entries(DIST_OPTIONS).map(([name, [letter, help]]) => [
      `${name}${letter && `, -${letter}`}`,
      help,
    ]),
  },
  exitCodes: [
    ['0', 'success'],
    ['2', 'with --status, a host needs attention'],
  ],
  files: [['distfile, Distfile', 'What to send, and to which hosts.']],
  pages: ['kitedist.md'],
};
