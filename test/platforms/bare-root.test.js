import { bareRoot } from '../support/platforms.js';
import { run } from '../support/run.js';
import { shortSet } from '../support/short-set.js';

const { code } = await run('unshare', ['-rm', 'true']);

shortSet('a bare root', bareRoot, code !== 0 && 'needs user namespaces');
