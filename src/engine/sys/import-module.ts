import { launcher } from './launcher.ts';

export const importModule = launcher?.importModule ?? ((url: string): Promise<unknown> => import(url));
