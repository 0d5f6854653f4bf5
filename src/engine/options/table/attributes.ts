import type { ByteString } from '../../core/bytes.ts';
import { UsageError } from '../../core/errors.ts';
import { parseChmod, thenChange } from '../chmod.ts';
import type { Section } from '../option.ts';
import type { Options } from '../settings.ts';
import { parseIdRules } from '../values.ts';
import { counter, flag, option, setting } from './row.ts';

const REWRITES_ENTRIES = { matchInScan: false, digests: () => true } as const;

export const LINKS: Section = {
  title: 'Links and special files',
  options: [
    flag('links l', 'links', 'copy symlinks as symlinks').tells('both').fast(),
    flag('copy-links L', 'copyLinks', 'copy what each symlink points to').tells('sender').fast(),
    flag('copy-unsafe-links', 'copyUnsafeLinks', 'do that only for symlinks that lead out of the tree')
      .tells('both')
      .fast(),
    flag('copy-dirlinks k', 'copyDirlinks', 'do that only for symlinks to directories').tells('sender').fast(),
    flag('keep-dirlinks K', 'keepDirlinks', "take the destination's symlinks to directories for directories")
      .tells('receiver')
      .fast(),
    flag('safe-links', 'safeLinks', 'pass over symlinks that lead out of the tree').tells('both').fast(),
    flag('munge-links', 'mungeLinks', 'store symlinks so that they lead nowhere, and restore them when sending').fast(),
    flag('insecure-links', 'insecureLinks', "follow other users' symlinks in the paths that you give").fast(),
    setting('confine-root=DIR', 'confineRoot', 'refuse paths in options that lead outside DIR').fast(),
    flag('hard-links H', 'hardLinks', 'keep files that are linked together linked').tells('both').fast(),
    option('D', 'both --devices and --specials', { devices: true, specials: true })
      .undoes({ devices: false, specials: false })
      .tells('both', (it) => it.devices),
    flag('devices', 'devices', 'copy device nodes; needs root').fast(),
    flag('specials', 'specials', 'copy FIFOs and sockets')
      .tells('both', ({ devices, specials }) => devices !== specials && (specials || [{ option: '--no-specials' }]))
      .fast(),
    flag('drop-D', 'dropDevices', 'as a receiver, make no devices, FIFOs or sockets').fast(),
    flag('copy-devices', 'copyDevices', "send a device's content as a file").tells('sender').fast(),
    flag('write-devices', 'writeDevices', 'write into a device that is in the place of a file')
      .tells('receiver')
      .fast(),
  ],
};

function mapIds(options: Options, kind: 'user' | 'group', text: ByteString, option: string): void {
  const earlier = options.asGiven.idMaps[kind]?.option;
  if (earlier === option) throw new UsageError(`You can only specify a ${kind}-affecting --${option} once.`);
  if (earlier) throw new UsageError(`--${option} conflicts with prior --${earlier}.`);
  options.asGiven.idMaps[kind] = { text, option };
  options[`${kind}Map`] = parseIdRules(option, text);
  options[kind === 'user' ? 'owner' : 'group'] = true;
}

const idMap = (kind: 'user' | 'group') =>
  setting(`${kind}map=FROM:TO,...`, `${kind}Map`, `change ${kind}s on the way, by name, pattern, id or range`)
    .does((options, value) => mapIds(options, kind, value, `${kind}map`))
    .tells('receiver', ({ asGiven }) => asGiven.idMaps[kind]?.text)
    .fast(REWRITES_ENTRIES);

function splitAccount(value: ByteString): { user: ByteString; group: ByteString | undefined } {
  const [user = '', ...group] = value.split(':');
  return { user, group: group.join(':') || undefined };
}

export const ATTRIBUTES: Section = {
  title: 'Attributes',
  options: [
    flag('perms p', 'perms', 'keep permissions').tells('both').fast(),
    flag('executability E', 'executability', 'keep only whether a file is executable').tells('receiver').fast(),
    option('chmod=MODES', 'change permissions on the way, such as Dg+s,Fo-w', (options, value, { umask }) => {
      options.chmod = thenChange(options.chmod, parseChmod(value, umask));
    }).fast(REWRITES_ENTRIES, 'chmod'),
    flag('acls A', 'acls', 'keep access control lists, and permissions')
      .does({ acls: true, perms: true })
      .tells('both')
      .fast(),
    counter('xattrs X', 'xattrs', 'keep extended attributes').tells('both').fast(),
    option('extended-attributes', 'both -A and -X', { acls: true, perms: true, xattrs: 1 }),
    flag('owner o', 'owner', 'keep owners; needs root').tells('both').fast(),
    flag('group g', 'group', 'keep groups').tells('both').fast(),
    flag('numeric-ids', 'numericIds', 'match owners and groups by number, not by name').tells('both').fast(),
    idMap('user'),
    idMap('group'),
    option('chown=USER:GROUP', 'give everything this owner, this group, or both', (options, value) => {
      const { user, group } = splitAccount(value);
      if (user) mapIds(options, 'user', `*:${user}`, 'chown');
      if (group) mapIds(options, 'group', `*:${group}`, 'chown');
    }),
    flag('times t', 'times', 'keep modification times').tells('both').fast(),
    flag('atimes U', 'atimes', 'keep access times; twice adds --open-noatime')
      .does((it) => Object.assign(it, { atimes: true, openNoatime: it.openNoatime || it.atimes }))
      .tells('both')
      .fast({ landWhole: false, matchInScan: false }),
    flag('open-noatime', 'openNoatime', 'read files without changing their access times').tells('both').fast(),
    option('crtimes N', 'refused: Linux cannot set creation times', () => {
      throw new UsageError('This rsync does not support --crtimes (-N)');
    }).undoes({}),
    flag('omit-dir-times O', 'omitDirTimes', 'with -t, leave out directories').tells('receiver').fast(),
    flag('omit-link-times J', 'omitLinkTimes', 'with -t, leave out symlinks').tells('receiver').fast(),
    flag('super', 'superUser', 'attempt what only root may do, whoever we are')
      .does({ superUser: true, fakeSuper: false })
      .undoes({ superUser: false, fakeSuper: false })
      .tells('receiver')
      .fast(),
    flag('fake-super', 'fakeSuper', 'keep owners, devices and special bits in extended attributes').fast(),
    setting('copy-as=USER:GROUP', 'copyAs', 'become this user once the connection is made', splitAccount).fast(),
  ],
};
