import { differential } from '../../support/differential.js';
import { ODD_NAMES, STALE } from '../../support/fixtures.js';

const { 'src/fifo': _, 'src/null': __, ...tree } = STALE;

differential('without the FFI', { tree, env: { KITESYNC_NO_FFI: '1' }, compare: { nanos: false } }, [
  '-ai --delete',
  '-aiczH --no-W --backup-dir=../kept',
  { name: 'odd names', args: '-ai', tree: ODD_NAMES },
]);
