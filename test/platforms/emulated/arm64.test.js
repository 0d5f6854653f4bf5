import { emulated } from '../../support/platforms.js';
import { shortSet } from '../../support/short-set.js';

shortSet('arm64', () => emulated('arm64'));
