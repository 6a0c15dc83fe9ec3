FROM node:24-slim AS build
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build

FROM node:24-slim AS dependencies
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts --omit=dev

FROM node:24-slim
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/package.json ./
COPY --from=build /app/dist dist
COPY --from=build /app/apps apps
COPY --from=build /app/views views
COPY --from=build /app/locales locales
COPY --from=build /app/prisma/migrations prisma/migrations
RUN ln -s /app/dist/cli/main.js /usr/local/bin/postern && install -d -o node -g node -m 700 /data
ENV NODE_ENV=production POSTERN_HOST=0.0.0.0 POSTERN_DATA_DIR=/data
USER node
VOLUME /data
EXPOSE 5500
# The certificate names the issuer, not 127.0.0.1, so this one request does not check it.
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
  CMD ["node", "-e", "const { env } = process; require(env.POSTERN_TLS_CERT ? 'https' : 'http').get({ host: '127.0.0.1', port: env.POSTERN_PORT || 5500, path: '/readyz', rejectUnauthorized: false }, (reply) => process.exit(reply.statusCode === 200 ? 0 : 1))"]
ENTRYPOINT ["postern"]
CMD ["serve"]
