ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/packages.sh scripts/
RUN bash -c 'source scripts/packages.sh && install_packages "${build_packages[@]}" "${deb_packages[@]}"'
COPY . .
RUN scripts/package

FROM ${BASE}
COPY --from=build /source/build/release/ringway_*.deb /tmp/
RUN apt-get update -qq \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ca-certificates /tmp/ringway_*.deb \
 && rm -rf /tmp/ringway_*.deb /var/lib/apt/lists/* /var/cache/apt
USER 65532:65532
EXPOSE 8080
# bash can speak this much HTTP, which spares the image a client.
HEALTHCHECK --interval=10s --timeout=3s \
  CMD ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/9901 && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && head -n1 <&3 | grep -q ' 200 '"]
ENTRYPOINT ["ringway"]
CMD ["run", "-c", "/etc/ringway/ringway.yaml"]
