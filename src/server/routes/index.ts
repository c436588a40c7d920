import type { FastifyInstance } from 'fastify';
import { dashboardRoutes } from './dashboard.js';
import { modelRoutes } from './models.js';
import type { Service } from './service.js';
import { sqlRoutes } from './sql.js';
import { statusRoutes } from './status.js';

export function addJobRoutes(app: FastifyInstance, service: Service): void {
  for (const routes of [statusRoutes, sqlRoutes, modelRoutes, dashboardRoutes])
    void app.register(routes, service);
}
