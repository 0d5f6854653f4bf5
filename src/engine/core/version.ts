import manifest from '../../../package.json' with { type: 'json' };

export const { version: VERSION, description: DESCRIPTION, license: LICENSE } = manifest;
