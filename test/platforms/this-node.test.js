import { thisNode } from '../support/platforms.js';
import { mainJobs } from '../support/short-set.js';

mainJobs(thisNode);
