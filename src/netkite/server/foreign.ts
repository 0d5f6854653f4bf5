// What other tools, and the server itself, leave among the modules.
import type { ByteString } from '../../engine/core/bytes.ts';

const STORES = /^(\.(git|hg|svn|bzr|jj|sl|pijul|snapshots?|zfs|netkite)|_darcs|CVS|lost\+found)$/;
const SETTINGS = /^\.(git(ignore|attributes|keep|modules|hub)|hg(ignore|tags))$/;

/** It holds history, old versions or credentials, and no tree delivers it. */
export const isStore = (name: ByteString): boolean => STORES.test(name);

/** It is no module, and needs no rule. */
export const isForeign = (name: ByteString): boolean => isStore(name) || SETTINGS.test(name);
