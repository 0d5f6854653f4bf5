import { Options } from './settings.ts';

export const createOptions = (): Options => new Options();
