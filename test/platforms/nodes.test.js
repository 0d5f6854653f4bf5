import { otherNode } from '../support/platforms.js';
import { shortSet } from '../support/short-set.js';

for (const version of ['20', '22', 'newest']) shortSet(`Node ${version}`, () => otherNode(version));
