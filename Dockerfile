# docker build -t freshet .
# docker run --rm -v "$PWD:/job" freshet run job.yaml --cluster --checkpoint /state
FROM node:22-slim AS build
WORKDIR /freshet
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
COPY --from=build /freshet/package.json /freshet/
COPY --from=build /freshet/bin /freshet/bin
COPY --from=build /freshet/template /freshet/template
COPY --from=build /freshet/dist /freshet/dist
COPY --from=build /freshet/node_modules /freshet/node_modules
RUN mkdir /job /state && chown node /job /state
USER node
WORKDIR /job
VOLUME /state
ENTRYPOINT ["node", "/freshet/bin/freshet.js"]
