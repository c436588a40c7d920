import type { Routes } from './service.js';

// The page's own files are routes with `config: { public: true }`, so that a browser can load them with no token.
export const dashboardRoutes: Routes = (_app, _service, done) => done();
