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
  description: [
    'kitedist reads a Distfile, and brings the hosts that it names up to date over ssh. A host needs only sh, and rsync or kitesync. It replaces rdist, and runs the same Distfiles.',
    'An entry such as "site -> ( web1 web2 ) install -oremove /var/www/site ;" names sources, hosts and a destination. With -oatomic, each host gets a whole new release and is switched to it in one step. With a healthcheck, one host goes first, and a host that fails is put back.',
  ],
  examples: [
    ['kitedist -c /etc/motd web1:/etc/motd', 'push one file, without a Distfile'],
    ['kitedist --check', 'show what is out of date on the hosts of ./Distfile, and change nothing'],
    ['kitedist -M 1', 'update those hosts, one at a time'],
    ['kitedist --rollback', 'put the hosts of an atomic install back to the release before'],
    ['kitedist -m web1 site', 'send only the entry with the label "site", and only to web1'],
    ['kitedist --status', 'show the release that each host serves'],
  ],
  sections: [KITEDIST_OPTIONS],
  more: {
    'Dist options, for -o and after install': Object.entries(DIST_OPTIONS).map(([name, [letter, help]]) => [
      `${name}${letter && `, -${letter}`}`,
      help,
    ]),
  },
  exitCodes: [
    ['0', 'Success.'],
    ['1', 'A host or a command failed, a host was skipped, or the options or the Distfile are wrong.'],
    ['2', 'With --check, a host is out of date. With --status, a host needs attention.'],
  ],
  files: [
    ['distfile, Distfile', 'What to send, and to which hosts. Read from the current directory.'],
    ['DEST.release-ID, DEST.previous, DEST.record', "On a host: an atomic install's releases, and their history."],
    ['DEST.shared', 'On a host: the paths that stay from one release to the next.'],
    ['~/.kitedist-*', 'On a host: the commands that have yet to succeed, and what has been compared.'],
  ],
  pages: ['guides/deploy.md', 'kitedist.md'],
};
