import { differential } from '../../support/differential.js';
import { ODD_NAMES, SOURCE, STALE } from '../../support/fixtures.js';

const LOG = {
  inspect: 'cut -d" " -f4- log | grep -v -e "^sent" -e "^total" | sort; rm log',
  roles: ['local', 'push', 'pull'],
};

differential('output', { tree: STALE }, [
  '-av',
  '-avv',
  '-aii',
  '-avq',
  '-av --no-i-r',
  '-a --progress',
  '-aP',
  '-avh --stats',
  '-ahh --stats',
  '-a --no-h --stats',
  '-a --delete --info=del,name,stats1,flist0',
  '-av --info=none',
  '-av --outbuf=L',
  { args: '-av --stderr=all', stderr: /dir\/inner.c/ },
  '-av --stderr=client',
  { args: ['-a', '--delete', "--out-format=%o|%i|%-20n|%L|%8l|%'l|%B|%U|%G|%f|%%|%z"] },
  '-a --log-format=%M_%n',
  { args: ['--delay-updates', '-F', '--compress', '--archive', '--out-format=<<CHANGED>>%i %n%L'] },
  { args: '-a --delete --log-file=log', ...LOG },
  { args: '-ain --delete --log-file=log', ...LOG },
  { args: '-a --log-file=log --log-file-format=%o:%n', ...LOG },
]);

differential('names that need escaping', { tree: ODD_NAMES }, ['-av8', { args: '-av', env: { LC_ALL: 'C.UTF-8' } }]);

differential(
  'listing',
  {
    tree: SOURCE,
    destination: null,
    roles: ['local', 'pull', 'sending server', 'pull from a daemon', 'sending daemon'],
  },
  [
    '--no-motd',
    '-a',
    '-rh --no-i-r',
    { args: '--list-only --no-h', sources: ['src/dir', 'src/file'], destination: 'dst' },
  ],
);
