<View>
  <Header value="Pay ＄5 &lt;b&gt;" size="5" />
  <Image width="100%" maxWidth="560px" zoomControl="true" name="input" value="$image" />
  <Choices name="label" toName="input" required="true" choice="single" layout="inline">
    <Choice value="under ＄5" alias="under $5" />
    <Choice value="a &amp; &quot;b&quot;" />
    <Choice value="猫" />
  </Choices>
</View>
