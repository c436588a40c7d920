import type { Routes } from './service.js';

export const modelRoutes: Routes = (_app, _service, done) => done();
