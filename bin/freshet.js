#!/usr/bin/env node
import module from 'node:module';

// From Node 22 on, this spares every later start the compiling.
module.enableCompileCache?.();
await import('../dist/cli/main.js');
